//! Shell completions and manual pages, from the command line's own definition.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap_complete::Shell;

use crate::output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print completions for a shell
    Completions { shell: Shell },
    /// Write the manual pages into a directory
    Man { dir: PathBuf },
}

pub fn run(command: Command, mut cli: clap::Command) -> Result<()> {
    match command {
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut cli, "emc-lab", &mut script);
            output::text(&String::from_utf8(script)?)
        }
        Command::Man { dir } => fs::create_dir_all(&dir)
            .and_then(|()| clap_mangen::generate_to(cli, &dir))
            .with_context(|| format!("cannot write to {}", dir.display())),
    }
}
