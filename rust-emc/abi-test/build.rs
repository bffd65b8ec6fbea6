//! Reads the committed header back into Rust, as a C compiler understands it.

use std::env;
use std::error::Error;
use std::path::Path;

fn main() -> Result<(), Box<dyn Error>> {
    let header = "../include/rust_emc.h";
    println!("cargo::rerun-if-changed={header}");
    println!("cargo::rustc-env=TARGET={}", env::var("TARGET")?);
    bindgen::builder()
        .header(header)
        .allowlist_file(".*rust_emc.h")
        .generate_comments(false)
        .prepend_enum_name(false)
        .generate()?
        .write_to_file(Path::new(&env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}
