"""Users' files into the regular table: bytes -> cells -> rows with a header -> records -> a grid."""
