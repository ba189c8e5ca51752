"""`python -m usrp_isac`."""

from usrp_isac.cli import main

if __name__ == "__main__":
    main(prog_name="usrp-isac")
