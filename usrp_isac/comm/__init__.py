"""Communications on arrays: channel estimation, equalisation and symbol decisions."""
