"""The offline processor: from a capture's frames to maps and profiles. It knows no radio."""
