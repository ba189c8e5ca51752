"""Warnings of a comparison between captures, and of a payload's delivery."""
