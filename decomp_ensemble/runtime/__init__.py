"""What any part may need of the machine: workers, files, progress, and the stored format."""
