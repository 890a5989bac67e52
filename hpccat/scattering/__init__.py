"""The local drift and diffusion of a star's velocity."""
