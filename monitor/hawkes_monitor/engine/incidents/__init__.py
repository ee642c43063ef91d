"""Stage 6: critical alerts become incidents. It keeps no state, so order plays no part."""
