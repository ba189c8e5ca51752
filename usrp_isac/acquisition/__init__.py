"""Driving a radio: sending frames, recording their echo, listening, and lending the radio."""
