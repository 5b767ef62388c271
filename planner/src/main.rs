//! The `xsweep` program.

#[global_allocator]
static ALLOCATOR: xsweep_worker::CountingAllocator = xsweep_worker::CountingAllocator;

fn main() -> std::process::ExitCode {
    xsweep::main()
}
