"""The data that the package provides: example outbreaks, the US states, and the result of a simulation."""
