"""The process that holds libvlc, which can hang or crash. The daemon never imports this."""
