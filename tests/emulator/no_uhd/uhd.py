"""Stands in front of the real `uhd` wherever a test could reach the network."""

raise ImportError("tests load UHD only beside the emulator; use pytest.mark.uhd")
