"""What every part of the testbed needs: errors, text files and signals.

Nothing here knows of scenarios or radios.
"""
