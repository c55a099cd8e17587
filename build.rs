//! `include_dir!` cannot tell cargo that a file was added to the folder that it embeds.

fn main() {
    println!("cargo::rerun-if-changed=web");
}
