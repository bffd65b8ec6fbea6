//! Running emc-lab, with arguments that hold no spaces.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub fn lab(dir: &Path, args: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_emc-lab"));
    let output = command
        .args(args.split(' '))
        .current_dir(dir)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() {
        Ok(text(output.stdout))
    } else {
        Err(text(output.stderr))
    }
}

pub fn json(dir: &Path, args: &str) -> Value {
    serde_json::from_str(&lab(dir, &format!("{args} --json")).unwrap()).unwrap()
}
