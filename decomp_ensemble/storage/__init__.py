"""The model folder, the keys under which fitted parts are stored, and every migration of an earlier format."""
