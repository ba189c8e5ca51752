"""The simulated radio: a scene, its propagation and the radio's own impairments."""
