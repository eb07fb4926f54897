from nav_nodes.cli import main

main()
