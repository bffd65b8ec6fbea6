//! Text files, however an editor or a shell saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;

/// Room for over two million OpenFlow rules.
const MAX_MIB: u64 = 256;

/// Reads UTF-8, or what a byte-order mark says, with any kind of line ending.
/// Bytes that are neither become replacement characters.
pub fn read(path: &Path) -> Result<String> {
    read_checked(path).with_context(|| format!("cannot read {}", path.display()))
}

fn read_checked(path: &Path) -> Result<String> {
    let too_long = || format!("it is longer than {MAX_MIB} MiB");
    let mut file = File::open(path)?;
    ensure!(file.metadata()?.len() <= MAX_MIB << 20, too_long());

    // The start alone gives away most files that are not text.
    let (mut bytes, mut text) = (Vec::new(), String::new());
    for most in [4096, MAX_MIB << 20] {
        file.by_ref().take(most).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MAX_MIB << 20, too_long());
        text = UTF_8.decode(&bytes).0.replace("\r\n", "\n");
        ensure!(
            !text.contains('\0'),
            "it is not text, or is UTF-16 without a byte-order mark"
        );
    }
    Ok(text.replace('\r', "\n"))
}
