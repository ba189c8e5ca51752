"""Communications on arrays: equalisation, LDPC, the matcher and the frame that carries data."""
