from firmware_bridge.cli import main

main(prog_name="edge-pv-bridge")
