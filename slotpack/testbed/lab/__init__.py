"""Jobs that measure a lab and run no policy: calibrate, survey, doctor, and reading recordings and K7 traces.

Each returns data. Its page is in `reports` and its command in `cli`.
"""
