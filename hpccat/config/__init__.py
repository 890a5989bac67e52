"""Settings, job files, and the models that they name."""
