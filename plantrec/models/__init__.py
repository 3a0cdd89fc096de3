"""What the plant is: case files, equations, sensors, flowsheets. All of it ends as one Pyomo model."""
