"""What corrects the filter: a file or a folder for each kind of sensor or map. `fusion.py` says what each must do."""
