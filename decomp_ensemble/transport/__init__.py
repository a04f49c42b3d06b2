"""Applications of the toolkit to trains, buses and traffic signals."""
