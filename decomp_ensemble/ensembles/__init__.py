"""The ways of training members and combining them, behind one protocol."""
