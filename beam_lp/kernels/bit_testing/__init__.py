"""Count-sketch with bit testing: each bucket also gives the bits of its dominant key."""
