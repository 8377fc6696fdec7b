"""The models. `models/registry.py` lists them, and `models/family.py` says what one is."""
