"""Private: step 3 of a fit, and the formulas of steps 2 and 4. It never touches a unit itself."""
