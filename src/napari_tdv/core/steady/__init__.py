"""The long memory: what stays in place, learnt from a long stretch of frames."""
