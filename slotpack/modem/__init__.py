"""What is sent in streamed timing: OFDM slots (`phy`), a common frame (`sync`) and `packets`.

It uses the `Radio` interface, and knows no policy or scenario.
"""
