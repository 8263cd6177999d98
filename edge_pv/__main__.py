from edge_pv.cli import main

main(prog_name="edge-pv")
