"""`training: shared`: a global model, which is one network for all sites beside each site's linear base."""
