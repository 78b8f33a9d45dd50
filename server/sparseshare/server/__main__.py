from sparseshare.server._cli import main

main()
