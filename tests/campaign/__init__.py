"""Seeded random hard models through every public law: each answer must be right, or warn."""
