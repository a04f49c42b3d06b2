"""Compiled code behind the decomposers. Internal: it checks neither its arguments nor its bounds."""
