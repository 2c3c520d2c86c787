"""One reader per public set, folders and manifests, the simulator and downloads."""
