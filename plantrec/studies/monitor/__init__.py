"""Online monitoring: Han's residuals and fault isolation, cumulative tests, alarms, and the loop that runs
them."""
