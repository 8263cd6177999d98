"""Every figure of speed and memory."""

from benchmarks import commands, daemon, engine, many_sites

if __name__ == "__main__":
    engine.main()
    commands.main()
    daemon.main()
    many_sites.main()
