"""The data that come with the package: example outbreaks, the US states, and the form of a simulation."""
