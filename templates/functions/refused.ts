interface Refusal {
  names: string;
  /** Continues a sentence that starts with the function's name. */
  because: string;
  remedy: string;
  /** Also known as `sprig_NAME`. */
  sprig?: true;
}

/** Functions that users may know from elsewhere, and why they are not here. */
export const REFUSALS: readonly Refusal[] = [
  {
    names: "plugin",
    because: "would run a program with the pod's secrets",
    remedy: "Run the program outside the template, on its output.",
  },
  {
    names:
      "byKey byMeta byPort byTag caLeaf caRoots connect datacenters explode exportedServices importedServices key " +
      "keyExists keyOrDefault ls node nodes partitions peerings safeLs safeTree service services tree",
    because: "works on Consul's data, and Mimir talks only to the secret store",
    remedy: "Keep the value in the store, and read it with secret.",
  },
  {
    names: "nomadService nomadServices nomadVar nomadVarExists nomadVarList nomadVarListSafe",
    because: "works on Nomad's data, and Mimir talks only to the secret store",
    remedy: "Keep the value in the store, and read it with secret.",
  },
  {
    names: "getHostByName",
    because: "would send a template's text, which may be a secret, to a name server",
    remedy: "Write the name in the file, and let the app look it up.",
    sprig: true,
  },
];

export function refusalOf(name: string): Refusal | undefined {
  return REFUSALS.find(({ names, sprig }) => names.split(" ").includes(sprig ? name.replace(/^sprig_/, "") : name));
}
