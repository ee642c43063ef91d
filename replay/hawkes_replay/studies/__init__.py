"""The paper's analyses of long samples, and its simulation study."""
