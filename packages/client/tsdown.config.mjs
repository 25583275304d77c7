import { libraryBuild } from '../../scripts/libraryBuild.mjs';

export default libraryBuild(import.meta.dirname);
