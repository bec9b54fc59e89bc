"""The Rashomon set: how far equally good maps agree, and on which neighbours."""
