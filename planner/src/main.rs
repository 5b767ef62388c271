//! The `xsweep` program.

fn main() -> std::process::ExitCode {
    xsweep::main()
}
