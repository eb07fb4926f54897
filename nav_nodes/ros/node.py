"""One stage as a managed ROS 2 node. The algorithm is all in the stage."""

from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions.table import Mission, StageEntry
from nav_nodes.ros.channels import WithoutPublisherEvents
from nav_nodes.ros.composition import Composition
from nav_nodes.ros.node_parameters import changed_parameters, declare_parameters
from nav_nodes.ros.wiring import Wiring


class StageNode(LifecycleNode, WithoutPublisherEvents):
    def __init__(
        self, mission: Mission, entry: StageEntry, composition: Composition | None = None, **options: Any
    ) -> None:
        super().__init__(entry.name, **options)
        self._mission, self._entry, self._composition = mission, entry, composition
        self._values = declare_parameters(self, mission.schema_for(entry))
        about = ParameterDescriptor(description="configure and activate at start, with no manager", read_only=True)
        autostart = self.declare_parameter("autostart", True, about).value
        self.add_on_set_parameters_callback(self._on_set)
        self.wiring: Wiring | None = None
        self._failure: NavigationError | None = None
        self._refuse_invalid_transitions()
        self._own = {*self.publishers, *self.subscriptions, *self.timers, *self.services}
        if autostart:
            self.trigger_configure()
            if not self.wiring:
                raise self._failure or NavigationError("the node could not be configured")
            self.trigger_activate()

    def _refuse_invalid_transitions(self) -> None:
        """rclpy raises out of the executor at a transition that the present state lacks, which would end the node."""
        service = next(each for each in self.services if each.srv_type is ChangeState)
        change = service.callback

        def checked(request: Any, response: Any) -> Any:
            available = {transition[0] for transition in self._state_machine.available_transitions}
            if request.transition.label or request.transition.id in available:
                return change(request, response)
            self.get_logger().warning(f"there is no transition {request.transition.id} from the present state")
            response.success = False
            return response

        service.callback = checked

    def on_configure(self, _: LifecycleState) -> TransitionCallbackReturn:
        try:
            self.wiring = Wiring(self, self._mission, self._entry, self._values, self._composition)
        except NavigationError as error:
            self._failure = error
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: LifecycleState) -> TransitionCallbackReturn:
        assert self.wiring
        self.wiring.activate()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: LifecycleState) -> TransitionCallbackReturn:
        assert self.wiring
        self.wiring.active = False
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: LifecycleState) -> TransitionCallbackReturn:
        self.wiring = None
        if self._composition:
            self._composition.leave(self._entry.name)
        for entities, destroy in (
            (self.timers, self.destroy_timer),
            (self.subscriptions, self.destroy_subscription),
            (self.services, self.destroy_service),
            (self.publishers, self.destroy_publisher),
        ):
            for entity in set(entities) - self._own:
                destroy(entity)
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_cleanup

    def _on_set(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            values = changed_parameters(self._values, changes)
            if self.wiring and values != self._values:
                self.wiring.running.reconfigure(values)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._values = values
        return SetParametersResult(successful=True)
