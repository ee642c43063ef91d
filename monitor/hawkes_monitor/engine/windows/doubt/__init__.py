"""Find the windows in which a symbol's feed behaved unlike itself.

Real markets pause too, so a thing is doubted only if it is both out of character and large enough
to move ñ. Character is what the last block's worth of windows and the last hour have shown.

A window is judged by what is known at its close. The verdicts are therefore the same whether
heartbeats closed the windows of a silence one by one, or its end closed them all.
"""
