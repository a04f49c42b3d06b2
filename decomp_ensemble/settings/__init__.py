"""The whole schema, assembled from the parts' groups; the parts that it describes; presets and files."""
