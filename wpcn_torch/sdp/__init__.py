"""An interior-point method for semidefinite programmes. It knows no radio."""
