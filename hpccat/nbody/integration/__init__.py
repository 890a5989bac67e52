"""The integrators of `hpccat simulate`, which sum the forces directly. They use Henon units."""
