"""The back end for USRP radios, through UHD."""
