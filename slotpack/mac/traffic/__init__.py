"""What arrives at a link, the queue that holds it, and the rules that turn it into a target.

Amounts are fluid. Real packets belong in `modem.packets`.
"""
