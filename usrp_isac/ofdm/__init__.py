"""OFDM: the numerology, constellations, the modem and the three sensing filters."""
