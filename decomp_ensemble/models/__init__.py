"""Plain torch modules, and the spec that sizes the shared one. They know nothing of data or of Lightning."""
