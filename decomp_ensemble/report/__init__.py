"""Result files, plots and HTML pages."""
